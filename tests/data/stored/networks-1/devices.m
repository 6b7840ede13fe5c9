function mpc = devices

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	130	51.10825911049465	0	100	1	1	0	400	1	1.1	0.9;
	2	2	40.55456632631768	5	0	0	1	1	0	400	1	1.1	0.9;
	3	1	-25	-32.499999999999986	0.09	-1.196620240510748	1	1	0	400	1	1.1	0.9;
	4	1	150	40	0	0	1	1	0	132	1	1.1	0.9;
	5	1	8	4	0	0	1	1	0	13.8	1	1.1	0.9;
	6	1	56.55076044309334	65.16630710754754	0	0	1	1	0	400	1	1.1	0.9;
	7	1	0	0	0	0	1	1	0	400	1	1.5	0.5;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	200	0	900	-900	1	100	1	9999	-9999	0	0	0	0	0	0	0	0	0	0	0;
	2	170	0	900	-900	1	100	1	9999	-9999	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	3	0.002	0.02	0	0	0	0	0	0	1	-360	360;
	2	3	0.002	0.02	0	0	0	0	0	0	1	-360	360;
	2	6	0.002	0.02	0	0	0	0	0	0	1	-360	360;
	3	7	0.0004083333333333372	0.06651166666666665	0	300	0	0	1.025	0	1	-360	360;
	4	7	-0.0005	-0.03	0	300	0	0	1	0	1	-360	360;
	5	7	0.0055000000000000005	0.19666666666666668	0	60	0	0	1	30	1	-360	360;
	1	2	0.001	0.3	0	0	0	0	0	0	1	-360	360;
];

mpc.bus_name = {
	'WEST';
	'EAST';
	'MIDDLE';
	'CITY';
	'TERTIARY';
	'PORT';
	'AUTO star';
};

mpc.bus_fixed_p_mw = [
	-130;
	-40.55456632631768;
	25;
	0;
	0;
	143.44923955690666;
	0;
];

mpc.bus_fixed_q_mvar = [
	-51.10825911049465;
	-5;
	32.499999999999986;
	0;
	0;
	-45.16630710754753;
	0;
];

mpc.gen_unit_id = {
	'1';
	'1';
};

mpc.branch_name = {
	'';
	'';
	'';
	'AUTO';
	'AUTO';
	'AUTO';
	'TCSC';
};

mpc.branch_circuit = {
	'1';
	'1';
	'1';
	'1';
	'1';
	'1';
	'';
};

mpc.branch_g_from_pu = [
	0;
	0;
	0;
	0.0009;
	0;
	0;
	0;
];

mpc.branch_b_from_pu = [
	0;
	0;
	0;
	-0.01196620240510748;
	0;
	0;
	0;
];
