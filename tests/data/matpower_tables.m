function matpower_tables(folder)
% Writes MATPOWER's answers, the files pf_*.csv, opf_*.csv and n1_*.csv beside this one, into a folder.
% Run it in MATLAB or GNU Octave, with MATPOWER 8.1 on the path.
quiet = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1);
flow = mpoption(quiet, 'pf.alg', 'NR', 'pf.tol', 1e-10, 'pf.nr.max_it', 30);
for name = {'case14', 'case_ieee30', 'case57', 'case118', 'case300', 'case1354pegase', 'case2869pegase'}
    power_flows(folder, name{1}, flow);
end
optimum = mpoption(quiet, 'opf.ac.solver', 'MIPS', 'mips.max_it', 150, 'opf.violation', 1e-8, ...
    'mips.feastol', 1e-8, 'mips.gradtol', 1e-8, 'mips.comptol', 1e-8, 'mips.costtol', 1e-8);
for name = {'case9', 'case30', 'case30pwl', 'case118', 'case300'}
    optimal_power_flow(folder, name{1}, optimum);
end
outages(folder, 'case118', flow);
end

function power_flows(folder, name, options)
define_constants;
net = loadcase(name);
plain = solved(runpf(net, options));
at_slack = ismember(net.gen(:, GEN_BUS), net.bus(net.bus(:, BUS_TYPE) == REF, BUS_I));
net.gen(at_slack, QMAX) = 1e6;
net.gen(at_slack, QMIN) = -1e6;
held = solved(runpf(net, mpoption(options, 'pf.enforce_q_lims', 1)));
about = 'runpf, Newton to 1e-10. plain: no reactive limits. qlim_freeslack: limits on all units but the slack.';
write(folder, ['pf_' name '_bus'], about, 'bus,vm_plain,va_plain,vm_qlim_freeslack,va_qlim_freeslack', ...
    '%d,%.10f,%.8f,%.10f,%.8f', [plain.bus(:, [BUS_I VM VA]), held.bus(:, [VM VA])]);
write(folder, ['pf_' name '_gen'], about, 'gen,bus,status,pg_plain,qg_plain,pg_qlim_freeslack,qg_qlim_freeslack', ...
    '%d,%d,%d,%.6f,%.6f,%.6f,%.6f', numbered([plain.gen(:, [GEN_BUS GEN_STATUS PG QG]), held.gen(:, [PG QG])]));
end

function optimal_power_flow(folder, name, options)
define_constants;
best = solved(runopf(name, options));
write(folder, ['opf_' name '_bus'], 'runopf with MIPS.', 'bus,vm,va,lam_p,lam_q', '%d,%.6f,%.5f,%.5f,%.5f', ...
    best.bus(:, [BUS_I VM VA LAM_P LAM_Q]));
write(folder, ['opf_' name '_gen'], 'runopf with MIPS.', 'gen,bus,pg,qg', '%d,%d,%.4f,%.4f', ...
    numbered(best.gen(:, [GEN_BUS PG QG])));
end

function outages(folder, name, options)
% For a case whose buses are numbered by their rows, and whose branches have no ratings.
define_constants;
base = solved(runpf(name, options));
table = [];
for k = 0:size(base.branch, 1)
    net = struct('version', '2', 'baseMVA', base.baseMVA, 'bus', base.bus, 'gen', base.gen, 'branch', base.branch);
    ends = [0 0];
    if k > 0
        net.branch(k, BR_STATUS) = 0;
        ends = net.branch(k, [F_BUS T_BUS]);
    end
    cut = true(size(net.bus, 1), 1);
    for island = find_islands(net)
        cut(island{1}) = ~any(net.bus(island{1}, BUS_TYPE) == REF);
    end
    net.bus(cut, BUS_TYPE) = NONE;
    left = solved(runpf(net, options));
    vm = left.bus(:, VM);
    vm(cut) = NaN;
    [vm_min, lowest] = min(vm);
    flows = left.branch(:, [PF PT]) + 1j * left.branch(:, [QF QT]);
    [flow_max, fullest] = max(max(abs(flows), [], 2));
    table(end + 1, :) = [k, ends, any(cut), sum(cut), sum(net.bus(cut, PD)), 1, vm_min, lowest, max(vm), ...
        flow_max, fullest, NaN, NaN, sum(real(flows(:)))];
end
write(folder, ['n1_' name], ...
    'runpf for each branch outage, dropping what is cut off from the slack. Branch 0 is the base case.', ...
    ['branch,from_bus,to_bus,islanding,buses_cut_off,load_cut_off_mw,converged,vm_min,bus_of_vm_min,vm_max,' ...
    'max_flow_mva,branch_of_max_flow,max_loading_pct,branch_of_max_loading,loss_mw'], ...
    '%d,%d,%d,%d,%d,%.3f,%d,%.8f,%d,%.8f,%.5f,%d,%f,%d,%.5f', table);
end

function result = solved(result)
assert(result.success == 1, 'MATPOWER found no solution');
end

function table = numbered(table)
table = [(1:size(table, 1))', table];
end

function write(folder, name, about, header, row, table)
file = fopen(fullfile(folder, [name '.csv']), 'w');
fprintf(file, '# MATPOWER 8.1 %s\n%s\n', about, header);
fprintf(file, [row '\n'], table');
fclose(file);
end
