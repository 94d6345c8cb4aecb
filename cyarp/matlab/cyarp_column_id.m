function [idx, W, info] = cyarp_column_id(A, varargin)
%CYARP_COLUMN_ID Column interpolative decomposition by rank or tolerance, with refined columns.
%   [IDX, W, INFO] = CYARP_COLUMN_ID(A, K) selects K columns such that A is close to A(:,IDX)*W.
%   The options and INFO are those of CYARP_ROW_ID.
%
%   See also CYARP_ROW_ID.

[info, idx, W] = decompose('cyarp_column_id', 1 + (nargout > 1), A, varargin);
end
