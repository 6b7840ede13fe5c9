function mpc = four_bus_33

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	0	0	0.1	-5	1	1.02	0	230	7	1.1	0.9;
	2	2	0	0	0.2	-3	1	1.01	-2	230	7	1.1	0.9;
	30	1	60	24	7.6	6.6	2	0.99	-4	230	7	1.1	0.9;
	4	1	35	11	0	6	2	1	-7	69	7	1.1	0.9;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	60	5	100	-100	1.02	150	1	140	10	0	0	0	0	0	0	0	0	0	0	0;
	2	40	8	50	-30	0.99	80	1	70	0	0	0	0	0	0	0	0	0	0	0	0;
	2	9	0	5	-5	0.99	10	0	9	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0.01	0.08	0.04	100	110	120	0	0	1	-360	360;
	1	30	0.02	0.1	0.02	90	0	0	0	0	1	-360	360;
	1	30	0.02	0.1	0.02	90	0	0	0	0	0	-360	360;
	2	30	0	0.0001	0	200	0	0	0	0	1	-360	360;
	30	4	0.005	0.12	0	60	70	80	0.975	0	1	-360	360;
];

%	branch	bus	vm_set_pu	tap_min	tap_max	vm_band_pu	positions
mpc.tap_changer = [
	5	4	1	0.9	1.1	0.040000000000000036	17;
];

%	bus	b_min_mvar	b_max_mvar	regulated_bus	vm_set_pu	vm_band_pu
mpc.switched_shunt = [
	4	-4	18	0	1	0.06000000000000005;
];

%	id	slack_bus	export_mw
mpc.area_schedule = [
	1	1	95;
	2	0	-95;
];

mpc.bus_name = {
	'São João';
	'O/Hare, N';
	'MILL';
	'TOWN';
};

mpc.bus_load_current_p_mw = [
	0;
	0;
	10;
	0;
];

mpc.bus_load_current_q_mvar = [
	0;
	0;
	4;
	0;
];

mpc.bus_load_admittance_p_mw = [
	0;
	0;
	6;
	0;
];

mpc.bus_load_admittance_q_mvar = [
	0;
	0;
	3;
	0;
];

mpc.gen_regulated_bus = [
	0;
	30;
	0;
];

mpc.gen_unit_id = {
	'G1';
	'G2';
	'G3';
};

mpc.branch_name = {
	'';
	'';
	'';
	'';
	'STEP DOWN';
};

mpc.branch_circuit = {
	'1';
	'A';
	'B';
	'@1';
	'T1';
};

mpc.branch_g_from_pu = [
	0.001;
	0;
	0;
	0;
	0.001;
];

mpc.branch_b_from_pu = [
	-0.05;
	0;
	0;
	0;
	-0.004;
];

mpc.branch_g_to_pu = [
	0.002;
	0;
	0;
	0;
	0;
];

mpc.branch_b_to_pu = [
	-0.03;
	0;
	0;
	0;
	0;
];

mpc.area_name = {
	'NORTH';
	'SOUTH';
};
