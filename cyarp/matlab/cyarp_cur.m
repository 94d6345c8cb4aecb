function [rows, columns, U, info] = cyarp_cur(A, varargin)
%CYARP_CUR Rows and columns together, with the best matrix between them.
%   [ROWS, COLUMNS, U, INFO] = CYARP_CUR(A, K) selects K of each such that A is close to
%   A(:,COLUMNS)*U*A(ROWS,:). That product loses accuracy if the selected lines are ill conditioned.
%
%   The options are those of CYARP_ROW_ID, with 'keep_columns' and 'exclude_columns' besides. INFO
%   has the fields rank (the larger count), error_estimate, converged and refined.
%
%   See also CYARP_ROW_ID, CYARP_COLUMN_ID.

[info, rows, columns, U] = decompose('cyarp_cur', 3, A, varargin);
end
