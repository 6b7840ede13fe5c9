function mpc = chagas3
% Three-bus worked example of G. S. Chagas, master's dissertation, UNIFEI, 2018, Tables 1 and 2.
% Bus 1 is taken as the reference, at 1 pu, which reproduces Tables 3 to 6.
% The source gives no base power, base voltage or limits: these are neutral values.

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.1	0.9;
	2	2	21.6	9.18	0	0	1	1	0	0	1	1.1	0.9;
	3	1	270	162	0	0	1	1	0	0	1	1.1	0.9;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	0	0	9999	-9999	1	100	1	9999	0	0	0	0	0	0	0	0	0	0	0	0;
	2	100	0	9999	-9999	1	100	1	9999	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0.0012	0.0021	0	0	0	0	0	0	1	-360	360;
	1	3	0.015	0.04	0	0	0	0	0	0	1	-360	360;
	2	3	0.3	1.6	0.392	0	0	0	0	0	1	-360	360;
];
