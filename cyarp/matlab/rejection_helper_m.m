function varargout = rejection_helper_m(varargin)
%REJECTION_HELPER_M Another name for REJECTION_HELPER.
%
%   See also REJECTION_HELPER.

[varargout{1:max(nargout, 1)}] = rejection_helper(varargin{:});
end
