% What test_octave.py runs, with the drop-in on the path. The syntax is also MATLAB's.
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

failures = {@() arp(dense, true), 'cyarp:failed', 'k must be an integer from 1 to 20';
            @() arp({1}, 1), 'cyarp:failed', 'must be numeric';
            @() arp(dense, 2), 'cyarp:python', 'CYARP_PYTHON'};
for i = 1:3
    if i == 3
        setenv('CYARP_PYTHON', 'no such python');
    end
    raised = false;
    try
        failures{i, 1}();
    catch failure
        raised = strcmp(failure.identifier, failures{i, 2}) && ...
                 ~isempty(strfind(failure.message, failures{i, 3}));
    end
    assert(raised);
end

save('-hdf5', 'written.h5', 'dense');
save('-v7', 'written.mat', 'dense');
disp('all checks passed');
