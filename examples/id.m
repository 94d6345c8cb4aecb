function [sk, rd, T] = id(A, rank_or_tol, varargin)
%ID A replacement for the column ID of hierarchical solvers such as FLAM: A(:,RD) ~ A(:,SK)*T.
%   The whole part of RANK_OR_TOL caps the rank, unless it is 0, and the rest is a tolerance.
%   Two further arguments, which steer the search for a bounded T, are ignored: it is within 2.
%   Put this folder and cyarp's drop-in on the path, before the solver's own ID.

narginchk(2, 4);
if ~(isscalar(rank_or_tol) && rank_or_tol >= 0)
    error('cyarp:failed', 'id: rank_or_tol must be a number of at least 0');
end
cap = min([floor(rank_or_tol), size(A)]);
if rank_or_tol < 1
    cap = min(size(A));
end
% Their tolerance is relative to the largest pivot. Ours is to the Frobenius norm, which is larger.
tolerance = rem(rank_or_tol, 1) / 5;

before = warning('off', 'cyarp:tolerance');  % a cap that binds is no news
restore = onCleanup(@() warning(before));
[sk, W] = cyarp_column_id(A, cap, 'rtol', tolerance);
rd = setdiff(1:size(A, 2), sk);
T = W(:, rd);
end
