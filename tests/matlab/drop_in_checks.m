% What test_octave.py runs, with the drop-in on the path. The syntax is also MATLAB's.
rng(0);
dense = randn(30, 3) * randn(3, 20);
cases = {dense, sparse(dense), dense + 1i * dense(:, end:-1:1), sparse(1i * dense)};
calls = {@(A) arp(A, 3, [], "sketchy"), @(A) arp(A, 3, 'ck'), @(A) acc_rpqr(A, 3), ...
         @(A) sketchy_pivoting(A, int8(3))};
for i = 1:4
    A = cases{i};
    [idx, W] = calls{i}(A);
    assert(isequal(size(idx), [1 3]) && isequal(W(idx, :), eye(3)));
    assert(norm(A - W * A(idx, :), 'fro') < 1e-10);
end

B = single(cases{3}(1:2, :));
[idx, Q, R] = rejection_rpqr(B, [], [], true);
assert(isa(Q, 'single') && norm(B(:, idx) - Q * R) < 1e-4);
assert(isequal(rpqr_ck(sparse([false false true])), 3));

rng(1); first = arp(dense, 10);
rng(1); again = arp(dense, 10);
later = arp(dense, 10);
assert(isequal(first, again) && ~isequal(first, later));

% Larger than one piece of a file, in both directions; and classes that travel as doubles.
A = complex(randn(2^20 + 7, 2), randn(2^20 + 7, 2));
A(1:2^20, :) = real(A(1:2^20, :));
[idx, W] = arp(A, 2);
assert(norm(A - W * A(idx, :), 'fro') < 1e-8);
for A = {int16(magic(4)), magic(4) > 8, sparse(magic(4) > 8), sparse(4, 4), eye(4), (1:4)'}
    [idx, W] = arp(A{1}, size(A{1}, 2));
    assert(isa(W, 'double') && norm(double(A{1}) - W * double(A{1}(idx, :)), 'fro') < 1e-12);
end

% The functions in plain MATLAB.
assert(isequal(sqcolnorms(sparse([3 1i; 4 0])), [25; 1]) && isequal(sqcolnorms([1 2]), [1; 4]));
S = sparsestack(7, 3000, 3);
assert(issparse(S) && isequal(size(S), [7 3000]) && all(abs(abs(nonzeros(S)) - 3^-0.5) < eps));
assert(all(all([1 1 1 0 0 0 0; 0 0 0 1 1 0 0; 0 0 0 0 0 1 1] * (S ~= 0) == 1)));
assert(norm(sum(S > 0, 2) - 1500 ./ [3; 3; 3; 2; 2; 2; 2], inf) < 120);
assert(nnz(sparsestack(2, 5, 4)) == 10 && nnz(sparsestack(3, 1, 1)) == 1);
A = random_sparse(6, 400, 5);
assert(issparse(A) && all(sum(A ~= 0) == 5) && abs(std(nonzeros(A)) - 1) < 0.1);
assert(isequal(size(random_sparse(6, 2, 0)), [6 2]));

for scale = {1, 1e-200, 1e200, 1 + 2i, single(1)}
    Y = [randn(9, 3), zeros(9, 1), randn(9, 2)] * scale{1} + [1; zeros(8, 1)] * real(scale{1});
    Y = [Y, Y(:, 1)];
    F = incremental_qr(Y(:, []));
    handle_ = F;
    handle_.addcols(Y(:, 1:4));
    F = addcols(F, Y(:, 5:7));
    [Q, R, X, small] = deal(F.getQ(), F.getR(), randn(9, 2), 100 * eps(class(Y)));
    assert(F.n == 9 && F.k == 7 && istriu(R) && isa(Q, class(Y)));
    assert(norm(Q * R - Y) < small * norm(Y) && norm(Q' * Q - eye(7)) < small);
    assert(norm(F.applyQt(X) - Q' * X) < small && norm(F.applyQ(X(1:7, :)) - Q * X(1:7, :)) < small);
    [H, tau, rebuilt] = deal(F.H, F.tau, [R; zeros(2, 7)]);
    assert(isequal(size(H), [9 9]) && numel(tau) == 9 && ~any(any(H(:, 8:9))) && ~any(tau(8:9)));
    assert(isequal(triu(H(1:7, 1:7)), R));
    for j = 7:-1:1
        v = [zeros(j - 1, 1); 1; H(j + 1:end, j)];
        rebuilt = rebuilt - tau(j) * v * (v' * rebuilt);
    end
    assert(norm(rebuilt - Y) < small * norm(Y));
    assert(abs(norm(F.applyQtfull(X)) - norm(X)) < small);
    assert(norm(F.projectOut(X) - (X - Q * (Q' * X))) < small);
end

H = [4 4 2; 4 4 2; 2 2 10];
[idx, L] = rejection_sample(H, [4; 4; 9]);
assert(isequal(idx, [1 3]) && isequal(L, [2 0; 1 3]));
for helper = {@rejection_helper, @rejection_helper_m}
    [same, M] = helper{1}(H, [4; 4; 9]);
    assert(isequal(same, idx) && isequal(M, L) && isequal(helper{1}(H, [4; 4; 9]), idx));
end
assert(isequal(rejection_sample(4, 4, true), 1) && isempty(rejection_sample(0, 1)));

% By tolerance, with options.
A = hilb(40);
[idx, W, info] = cyarp_row_id(A, 'rtol', 1e-6, "Keep", [40; 7], 'exclude', (1:40) == 1);
assert(isequal(idx(1:2), [40 7]) && ~any(idx == 1) && info.rank == numel(idx));
actual = norm(A - W * A(idx, :), 'fro') / norm(A, 'fro');
assert(actual < 1e-6 && abs(info.error_estimate / actual - 1) < 0.1);
assert(info.converged && info.refined && islogical(info.refined) && strcmp(info.method, 'skarp'));
A = sparse(A(1:30, :));
[idx, W, info] = cyarp_column_id(A, [], 'rtol', 1e-3, 'norm', 2, 'method', 'projarp', ...
                                 'PowerIters', 1, 'refine', 0, 'keep', 40);
assert(idx(1) == 40 && ~info.refined && norm(full(A) - A(:, idx) * W) < 1e-3 * norm(full(A)));
assert(numel(cyarp_column_id(A, 5)) == 5 && isempty(cyarp_row_id(zeros(0, 3), 'rtol', 0.1)));
for empty = {zeros(0, 160), 0; zeros(0, 160), 5; zeros(4, 0), 0; ones(3, 160), 0; ones(700), 0}'
    [idx, W, info] = cyarp_column_id(empty{:});
    assert(isequal(size(idx), [1 0]) && isequal(size(W), [0, size(empty{1}, 2)]) && info.rank == 0);
end
lastwarn('');
[~, ~, info] = cyarp_row_id(A, 2, 'rtol', 1e-9);
[~, identifier] = lastwarn();
assert(~info.converged && strcmp(identifier, 'cyarp:tolerance'));

% DEIM, Nystrom and CUR.
x = linspace(0, 1, 50)';
U = cos(x * (0:5) * pi);
[idx, W, info] = cyarp_deim(U, 'keep', 50);
assert(isequal(size(idx), [1 6]) && idx(1) == 50 && norm(W * U(idx, :) - U) < 1e-12);
assert(abs(info.constant / norm(W) - 1) < 1e-10 && info.rank == 6);
M = spdiags([1 4 1] .* ones(50, 1), -1:1, 50, 50);
for product = {M, full(M), x, x'}
    [idx, W] = cyarp_deim(U, 4, 'Points', 7, 'product', product{1});
    assert(numel(idx) == 7 && norm(W * U(idx, 1:4) - U(:, 1:4)) < 1e-12);
end
K = exp(-3 * (x - x').^2);
[idx, G, info, W] = cyarp_nystrom(K, 'MaxError', 1e-8, 'method', 'greedy', 'exclude', 1);
assert(max(max(abs(K - G * G'))) <= info.max_error && info.max_error <= 1e-8 && info.converged);
assert(~any(idx == 1) && info.rank == numel(idx) && norm(W * K(idx, :) - G * G') < 1e-7);
assert(isequal(size(cyarp_nystrom(K, 3)), [1 3]));
B = sparse(U * U(1:20, :)' * 1i);
[r, c, core, info] = cyarp_cur(B, 'rtol', 1e-9, 'keep', 2, 'keep_columns', 20);
assert(r(1) == 2 && c(1) == 20 && info.rank == 6 && norm(B(:, c) * core * B(r, :) - B, 'fro') < 1e-6);
for call = {@cyarp_deim, @cyarp_nystrom}
    [idx, W, info] = call{1}(K, 0);
    assert(isequal(size(idx), [1 0]) && isequal(size(W), [50 0]) && info.rank == 0);
end
assert(isempty(cyarp_cur(K, 0)));
lastwarn('');
cyarp_deim(sin(x * (1:3) * pi), 'keep', 1);
assert(~isempty(strfind(lastwarn(), 'rank deficient')));

failures = {@() cyarp_cur(dense, 2, 'keep_columns', 21), 'keep_columns must hold indices from 1 to 20';
            @() cyarp_nystrom(K, 2, 'atol', 1), 'an option must be one of rank, rtol, max_error';
            @() arp(dense, true), 'k must be an integer from 1 to 20';
            @() arp({1}, 1), 'must be numeric';
            @() arp([1 nan], 1), 'only finite numbers';
            @() arp(dense, 2, 'né'), '''né''';
            @() cyarp_row_id(dense), 'give a rank';
            @() cyarp_row_id(dense, 2, 'tol', 1), 'an option must be one of rank, rtol';
            @() cyarp_row_id(dense, 2, 'keep'), 'keep has no value';
            @() cyarp_row_id(dense, 2, 'keep', 0), 'from 1 to 30, got 0';
            @() cyarp_row_id(dense, 2, 'keep', 1.5), 'whole numbers';
            @() cyarp_column_id(dense, 2, 'keep', 20, 'exclude', 20), 'both have 20';
            @() sparsestack(2, 2.5, 1), 'm must be an integer';
            @() random_sparse(3, 2, 4), 's must be an integer from 0 to 3';
            @() F.addcols(ones(9, 3)), 'only 2 more';
            @() F.applyQ(ones(9, 1)), 'with 7 rows';
            @() arp(dense, 2), 'CYARP_PYTHON'};
for i = 1:size(failures, 1)
    expected = 'cyarp:failed';
    if i == size(failures, 1)
        setenv('CYARP_PYTHON', 'no such python');
        expected = 'cyarp:python';
    end
    raised = false;
    try
        failures{i, 1}();
    catch failure
        raised = strcmp(failure.identifier, expected) && ...
                 ~isempty(strfind(failure.message, failures{i, 2}));
    end
    assert(raised, failures{i, 2});
end

save('-hdf5', 'written.h5', 'dense');
save('-v7', 'written.mat', 'dense');
disp('all checks passed');
