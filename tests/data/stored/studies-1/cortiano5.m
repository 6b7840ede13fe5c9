function mpc = cortiano5
% Five-bus system of F. Cortiano, master's dissertation, UFPR, 2006, Tables 5.1, 5.2 and C.1 to C.3, at light load.
% The data are those that give its results: branch 5-1 has r = 0.031 (printed 0.013), the pool's loads at buses 2 to 4
% are ten times the printed ones, and contract 1's load is at bus 2. It has no stored dispatch.

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	20	5	0	0	1	1	0	0	1	1.05	0.95;
	2	1	200	30	0	0	1	1	0	0	1	1.05	0.95;
	3	2	100	10	0	0	1	1	0	0	1	1.05	0.95;
	4	2	70	10	0	0	1	1	0	0	1	1.05	0.95;
	5	1	100	15	0	0	1	1	0	0	1	1.05	0.95;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	0	0	205	-105	1	100	1	350	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	200	-100	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	4	0	0	100	-100	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0.042	0.168	0.03	0	0	0	0	0	1	-360	360;
	2	3	0.031	0.126	0.02	0	0	0	0	0	1	-360	360;
	3	5	0.053	0.21	0.015	0	0	0	0	0	1	-360	360;
	3	4	0.084	0.336	0.012	0	0	0	0	0	1	-360	360;
	5	4	0.063	0.252	0.011	0	0	0	0	0	1	-360	360;
	5	1	0.031	0.126	0.01	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	count	data
mpc.gencost = [
	2	0	0	3	0.0001	0.02	0;
	2	0	0	3	0.0002	0.04	0;
	2	0	0	3	0.0002	0.01	0;
];
