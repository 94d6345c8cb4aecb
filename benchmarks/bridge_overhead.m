% Time the MATLAB drop-in:
%   octave --no-history --path "$(cyarp matlab-path)" benchmarks/bridge_overhead.m
for n = [10 1000 5000]
    A = randn(n);
    best = inf;
    for trial = 1:3
        start = tic();
        [idx, W] = arp(A, 10);
        best = min(best, toc(start));
    end
    fprintf('%d x %d (%.0f MB): %.2f s\n', n, n, 8 * n^2 / 1e6, best);
end
