function [idx, W, info] = cyarp_row_id(A, varargin)
%CYARP_ROW_ID Row interpolative decomposition by rank or tolerance, with refined rows.
%   [IDX, W, INFO] = CYARP_ROW_ID(A, K) selects K rows such that A is close to W*A(IDX,:).
%   CYARP_ROW_ID(A, 'rtol', 1e-6) finds the rank. With both, K is a cap. K may be 0, and an
%   empty A gets rank 0 whatever is asked.
%
%   Further name-value options, as in Python's cyarp.row_id:
%     'rtol', 'atol'      the error is at most max(rtol*norm(A), atol)
%     'norm'              'fro' (default) or 2: the norm of that
%     'method'            'skarp', 'arp', 'projarp', 'skqr', 'rpqr' or 'qr'
%     'refine'            by default, true only if no method is named, or it is 'qr'
%     'keep', 'exclude'   rows that must, or must not, be selected: indices from 1, or a mask
%     'oversample', 'power_iters', 'iteration'
%
%   IDX is a row. INFO has the fields rank, error_estimate (relative, Frobenius), converged, method
%   and refined. A tolerance that is not met gives the warning cyarp:tolerance.
%
%   See also CYARP_COLUMN_ID, ARP.

[info, idx, W] = decompose('cyarp_row_id', 1 + (nargout > 1), A, varargin);
end
