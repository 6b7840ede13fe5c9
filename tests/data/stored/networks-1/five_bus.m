function mpc = five_bus

mpc.version = '2';

mpc.baseMVA = 50;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	20	9.949163470878617	0	10.050505050505024	1	1.02	0	230	1	1.05	0.95;
	2	2	0	0	0	-4	1	1.01	-2.1	230	1	1.05	0.95;
	3	1	22.444897959183674	3.1739256006805423	18.74219075385256	-14.824656393169512	2	0.995	-4	230	1	1.2	0.8;
	4	1	34	11	0	4	2	1	0	69	1	1.2	0.8;
	5	4	0	0	0	0	1	1	0	1	1	1.2	0.8;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	80	0	Inf	-Inf	1.02	50	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	2	40.25	-10.5	50	-30	0.995	50	1	70	5	0	0	0	0	0	0	0	0	0	0	25;
	4	3	1	1	1	1	50	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0.01	0.08	0.04	100	110	120	0	0	1	-360	360;
	1	3	0.02	0.1	0.02	0	0	0	0	0	1	-360	360;
	1	3	0	0.1	0.2	0	0	0	0	0	0	-360	360;
	3	4	0	0.06	0	0	0	0	0.975	0	1	-360	360;
	2	4	0	0.2	0	0	0	0	1	-3	1	-360	360;
	4	5	0	0.05	0	0	0	0	0	0	0	-360	360;
	2	3	0	0.075	0	70	0	0	0	0	1	-360	360;
];

%	branch	bus	vm_set_pu	tap_min	tap_max	vm_band_pu	positions
mpc.tap_changer = [
	4	4	1	0.9	1.1	0	17;
];

%	branch	p_set_mw	shift_min_deg	shift_max_deg
mpc.phase_shifter = [
	5	12	-20	10;
];

%	bus	b_min_mvar	b_max_mvar	regulated_bus	vm_set_pu	vm_band_pu
mpc.switched_shunt = [
	4	-2	12	3	1.01	0.06000000000000005;
];

%	id	slack_bus	export_mw
mpc.area_schedule = [
	1	0	90;
];

mpc.bus_name = {
	'São João';
	'Usina';
	'Fábrica';
	'Cidade';
	'Reserva';
};

mpc.bus_load_current_p_mw = [
	0;
	0;
	12.244897959183675;
	2;
	0;
];

mpc.bus_load_admittance_p_mw = [
	0;
	0;
	18.74219075385256;
	0;
	0;
];

mpc.bus_load_admittance_q_mvar = [
	0;
	0;
	20.824656393169512;
	0;
	0;
];

mpc.bus_fixed_p_mw = [
	-20;
	0;
	19.8;
	0;
	0;
];

mpc.bus_fixed_q_mvar = [
	-9.949163470878617;
	0;
	-3.1739256006805423;
	0;
	0;
];

mpc.gen_regulated_bus = [
	0;
	3;
	0;
];

mpc.branch_circuit = {
	'1';
	'1';
	'2';
	'1';
	'1';
	'1';
	'1';
};

mpc.branch_b_to_pu = [
	-0.08;
	-0.06;
	0;
	0;
	0;
	0;
	0;
];

mpc.area_name = {
	'Norte';
};
