function [idx, F, info, W] = cyarp_nystrom(K, varargin)
%CYARP_NYSTROM Landmarks of a positive semidefinite matrix, by pivoted Cholesky.
%   [IDX, F, INFO, W] = CYARP_NYSTROM(K, R) selects R landmarks such that K is close to F*F', which
%   is W*K(IDX,:). CYARP_NYSTROM(K, 'rtol', 1e-6) finds the rank. With both, R is a cap. R may be 0.
%
%   Further name-value options, as in Python's cyarp.nystrom:
%     'rtol'              trace(K - F*F') is at most rtol*trace(K)
%     'max_error'         no entry of K - F*F' is larger
%     'method'            'random' (default) or 'greedy' pivots
%     'refine'            by default, true only for 'random'
%     'keep', 'exclude'   rows that must, or must not, be selected: indices from 1, or a mask
%
%   IDX is a row. INFO has the fields rank, error (relative, in the trace), max_error, converged
%   and refined. A tolerance that is not met gives the warning cyarp:tolerance.
%
%   See also CYARP_ROW_ID.

[info, idx, F, W] = decompose('cyarp_nystrom', 1 + (nargout > 1) + (nargout > 3), K, varargin);
end
