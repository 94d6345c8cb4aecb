function [idx, W, info] = cyarp_deim(U, varargin)
%CYARP_DEIM Interpolation points for a reduced basis.
%   [IDX, W, INFO] = CYARP_DEIM(U) selects a row for each column of U, such that any f near their
%   span is close to W*f(IDX). CYARP_DEIM(U, K) uses only the first K columns. K may be 0.
%
%   Further name-value options, as in Python's cyarp.deim:
%     'points'            how many rows, if more than K; W is then a least-squares fit
%     'product'           the inner product: weights, or a positive definite matrix, also sparse
%     'refine'            false for a volume sample
%     'keep', 'exclude'   rows that must, or must not, be selected: indices from 1, or a mask
%
%   IDX is a row. INFO has the fields of CYARP_ROW_ID's and `constant`, the factor by which
%   interpolation can exceed the best approximation's error. If that means nothing, as when the
%   basis is rank deficient on the kept rows, there is the warning cyarp:tolerance.
%
%   See also CYARP_ROW_ID.

[info, idx, W] = decompose('cyarp_deim', 1 + (nargout > 1), U, varargin);
end
