function mpc = three_bus
% A small case of our own, with scattered bus numbers.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	30	3	0	0	0	0	1	1	0	138	1	1.1	0.9;
	7	2	20	5	0	0	1	1	0	138	1	1.1	0.9;
	1200	1	90	30	0	10	1	1	0	138	1	1.1	0.9;
];
mpc.gen = [
	30	0	0	Inf	-Inf	1.02	100	1	200	0;
	7	40	0	30	-30	1.01	100	1	80	0;
];
mpc.branch = [
	30	7	0.01	0.08	0.02	100	0	0	0	0	1	-360	360;
	7	1200	0.02	0.1	0.02	100	0	0	0	0	1	-360	360;
	30	1200	0	0.12	0	80	0	0	0.98	2	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0.1	20	0	0;
	1	0	0	2	0	0	80	2000;
];
mpc.bus_name = {
	'São João';
	'O''Hare 50% ];';
	'Load';
};
