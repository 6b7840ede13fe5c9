function mpc = ill11
% Ill-conditioned 11-bus system of G. S. Chagas, master's dissertation, UNIFEI, 2018, Tables 13 and 14, with one generator.
% It has no power-flow solution. Branch ends follow the admittance matrix of Tripathy et al. (1982).
% Branch 7-8 has r = 0.6209, with which the dissertation computed; the literature has 0.1621.
% The source gives no base power, base voltage or limits: these are neutral values.

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	0	0	0	0	1	1.024	0	0	1	1.1	0.9;
	2	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	3	1	12.8	6.2	0	0	1	1	0	0	1	1.1	0.9;
	4	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	5	1	16.5	8	0	0	1	1	0	0	1	1.1	0.9;
	6	1	9	6.8	0	0	1	1	0	0	1	1.1	0.9;
	7	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	8	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	9	1	2.6	0.9	0	0	1	1	0	0	1	1.1	0.9;
	10	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	11	1	15.8	5.7	0	0	1	1	0	0	1	1.1	0.9;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	0	0	9999	-9999	1.024	100	1	9999	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0	0.0706	0	0	0	0	0	0	1	-360	360;
	2	3	0	0.154	0	0	0	0	0	0	1	-360	360;
	2	4	0.0377	0.0413	0	0	0	0	0	0	1	-360	360;
	3	5	0.1228	0.1803	0	0	0	0	0	0	1	-360	360;
	4	5	0	0.4593	0	0	0	0	0	0	1	-360	360;
	4	6	0	0.0176	0	0	0	0	0	0	1	-360	360;
	4	7	0.6114	0.8117	0	0	0	0	0	0	1	-360	360;
	7	8	0.6209	0.2167	0	0	0	0	0	0	1	-360	360;
	8	9	0.0718	0.7179	0	0	0	0	0	0	1	-360	360;
	8	10	0.4097	0.56	0	0	0	0	0	0	1	-360	360;
	10	11	0.0264	0.2646	0	0	0	0	0	0	1	-360	360;
];
