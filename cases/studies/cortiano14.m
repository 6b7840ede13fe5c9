function mpc = cortiano14
% The IEEE 14-bus system as changed by F. Cortiano, master's dissertation, UFPR, 2006, Tables 5.3 and C.4 to C.6.
% The data are those that give its results: bus 9 has a shunt that is not printed, generator 2 has no tight reactive
% limit, and the three condensers, which produce nothing there, are left out. It has no stored dispatch.

mpc.version = '2';

mpc.baseMVA = 100;

%	id	type	load_p_mw	load_q_mvar	shunt_g_mw	shunt_b_mvar	area	vm_pu	va_deg	base_kv	zone	vm_max_pu	vm_min_pu
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.05	0.95;
	2	2	23.17	15.4	0	0	1	1	0	0	1	1.05	0.95;
	3	1	98.4	28	0	0	1	1	0	0	1	1.05	0.95;
	4	1	55.6	-4.8	0	0	1	1	0	0	1	1.05	0.95;
	5	1	7.6	1.6	0	0	1	1	0	0	1	1.05	0.95;
	6	1	12.4	8	0	0	1	1	0	0	1	1.05	0.95;
	7	1	0	0	0	0	1	1	0	0	1	1.05	0.95;
	8	1	0	0	0	0	1	1	0	0	1	1.05	0.95;
	9	1	39	23.2	0	62	1	1	0	0	1	1.05	0.95;
	10	1	9	5.8	0	0	1	1	0	0	1	1.05	0.95;
	11	1	4	2.6	0	0	1	1	0	0	1	1.05	0.95;
	12	1	6.1	1.6	0	0	1	1	0	0	1	1.05	0.95;
	13	1	17	6.6	0	0	1	1	0	0	1	1.05	0.95;
	14	1	19.8	5.5	0	0	1	1	0	0	1	1.05	0.95;
];

%	bus	p_mw	q_mvar	q_max_mvar	q_min_mvar	vm_set_pu	base_mva	in_service	p_max_mw	p_min_mw	pc1_mw	pc2_mw	qc1_min_mvar	qc1_max_mvar	qc2_min_mvar	qc2_max_mvar	ramp_agc_mw_per_min	ramp_10_mw	ramp_30_mw	ramp_q_mvar_per_min	participation
mpc.gen = [
	1	0	0	500	-25	1	100	1	500	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	500	-40	1	100	1	500	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r_pu	x_pu	b_pu	rate_a_mva	rate_b_mva	rate_c_mva	tap	shift_deg	in_service	angle_min_deg	angle_max_deg
mpc.branch = [
	1	2	0.0194	0.0592	0.0528	0	0	0	0	0	1	-360	360;
	1	5	0.054	0.223	0.0492	0	0	0	0	0	1	-360	360;
	2	3	0.047	0.198	0.0438	0	0	0	0	0	1	-360	360;
	2	4	0.0581	0.1763	0.0374	0	0	0	0	0	1	-360	360;
	2	5	0.057	0.1739	0.034	0	0	0	0	0	1	-360	360;
	3	4	0.067	0.171	0.0346	0	0	0	0	0	1	-360	360;
	5	4	0.0134	0.0421	0.0128	0	0	0	0	0	1	-360	360;
	4	7	0	0.2091	0	0	0	0	0	0	1	-360	360;
	4	9	0	0.5562	0	0	0	0	0	0	1	-360	360;
	5	6	0	0.252	0	0	0	0	0	0	1	-360	360;
	6	11	0.095	0.1989	0	0	0	0	0	0	1	-360	360;
	6	12	0.1229	0.2558	0	0	0	0	0	0	1	-360	360;
	6	13	0.0662	0.1303	0	0	0	0	0	0	1	-360	360;
	7	8	0	0.1762	0	0	0	0	0	0	1	-360	360;
	7	9	0	0.11	0	0	0	0	0	0	1	-360	360;
	9	10	0.0318	0.0845	0	0	0	0	0	0	1	-360	360;
	9	14	0.1271	0.2704	0	0	0	0	0	0	1	-360	360;
	10	11	0.082	0.1921	0	0	0	0	0	0	1	-360	360;
	12	13	0.2209	0.1999	0	0	0	0	0	0	1	-360	360;
	13	14	0.1709	0.348	0	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	count	data
mpc.gencost = [
	2	0	0	3	0.0008	0.086	0;
	2	0	0	3	0.0004	0.105	0;
];
