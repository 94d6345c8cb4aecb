function [idx, L] = rejection_helper(H, varargin)
%REJECTION_HELPER REJECTION_SAMPLE, with padded outputs in the folder of `matlab-path --exact`.
%   There, for an N x N matrix H, IDX is N x 1 with zeros after the accepted positions S, and L is
%   N x N with their factor in TRIL(L(S,S)).
%
%   See also REJECTION_SAMPLE.

[idx, L] = rejection_sample(H, varargin{:});
if is_exact()
    accepted = L;
    L = zeros(size(H), class(accepted));
    L(idx, idx) = accepted;
    idx = [idx; zeros(size(H, 1) - numel(idx), 1)];
end
end
