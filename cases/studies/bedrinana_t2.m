function mpc = bedrinana_t2
% Two buses with two generators, from M. F. Bedrinana Arones, doctoral thesis, UNICAMP, 2009, sections 6.2.3 and 7.1.2.
% The text crosses the reactive limits of bus 2; they are -100 and 150 Mvar.

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.1	0.9;
	2	2	100	60	0	0	1	0.9	0	0	1	1.1	0.85;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	150	-100	0.9	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0	0.25	0	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	count	data
mpc.gencost = [
	2	0	0	3	0.045	14.96	0;
	2	0	0	3	0.13	22.31	0;
];
