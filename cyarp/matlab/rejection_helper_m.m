function varargout = rejection_helper_m(varargin)
%REJECTION_HELPER_M Another name for REJECTION_SAMPLE.
%
%   See also REJECTION_SAMPLE.

[varargout{1:max(nargout, 1)}] = rejection_sample(varargin{:});
end
