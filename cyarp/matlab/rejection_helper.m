function varargout = rejection_helper(varargin)
%REJECTION_HELPER Another name for REJECTION_SAMPLE.
%
%   See also REJECTION_SAMPLE.

[varargout{1:max(nargout, 1)}] = rejection_sample(varargin{:});
end
