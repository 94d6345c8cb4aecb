function [info, varargout] = decompose(name, count, A, options)
%DECOMPOSE The body of the functions cyarp_*. Only COUNT outputs are formed, and the rest are empty.

reply = cyarp_call(name, count, A, options);
fields = strsplit(reply{count + 1}, ' ');
info = cell2struct(reply(count + 2:end), fields, 2);
varargout = [reply(1:count), cell(1, nargout - 1 - count)];
end
