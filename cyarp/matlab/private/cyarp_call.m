function outputs = cyarp_call(name, count, A, options)
%CYARP_CALL Run one of cyarp's functions in the resident Python worker.
%   Returns a cell array of the first COUNT outputs of NAME(A, OPTIONS{:}), and at least one.
%   The other end is cyarp/_cli/bridge.py.

persistent idle

if ~(isnumeric(A) || islogical(A)) || ndims(A) ~= 2 || (isempty(A) && ~strncmp(name, 'cyarp', 5))
    error('cyarp:failed', '%s: the matrix must be numeric, two-dimensional and not empty', name);
end
for i = 1:numel(options)
    if isa(options{i}, 'string')
        options{i} = char(options{i});
    elseif issparse(options{i}) && ~isvector(options{i}) && strcmp(name, 'cyarp_deim')
        continue  % a mass matrix
    elseif isnumeric(options{i}) || islogical(options{i})
        options{i} = full(options{i}(:, :));
    elseif ~ischar(options{i})
        error('cyarp:failed', '%s: argument %d must be a number or text', name, i + 1);
    end
end
% The seed is drawn from the caller's stream, so that the caller's seed governs the result.
request = [{name, max(count, 1), floor(rand(1, 4) * 2^32), A}, options];

% During the call, only this variable holds the worker. So Ctrl-C ends it, and its reply with it.
worker = idle;
idle = [];
reply = {};
if ~isempty(worker) && worker.is_current()
    reply = exchange(worker, request);
end
if isempty(reply)
    worker = start_worker(name);
    reply = exchange(worker, request);
end
if isempty(reply)
    worker.fail();
end
idle = worker;

if ~isempty(reply{1})
    error('cyarp:failed', '%s: %s', name, reply{1});
end
if ~isempty(reply{2})
    warning('cyarp:tolerance', '%s: %s', name, reply{2});
end
outputs = reply(3:end);
has_column = {'arp', 'acc_rpqr', 'rejection_rpqr', 'rpqr_ck', 'rejection_sample'};
if is_exact() && any(strcmp(name, has_column))
    outputs{1} = outputs{1}(:);
end
end

function reply = exchange(worker, request)
% Empty if the worker has ended.
reply = {};
if ~exist(worker.folder, 'dir')
    return
end
prefix = [worker.folder filesep()];
write_arrays([prefix 'request'], request);
write_arrays([prefix 'ready'], {});
start = tic();
next_check = 0.2;
has_ended = ~worker.wake();
file = fopen([prefix 'reply'], 'r');
while file < 0 && ~has_ended
    waited = toc(start);
    pause(min(max(waited / 20, 0.0002), 0.02));
    if waited > next_check
        next_check = waited + min(waited, 5);
        has_ended = ~worker.is_alive();
    end
    file = fopen([prefix 'reply'], 'r');
end
if file >= 0
    closer = onCleanup(@() fclose(file));
    reply = read_arrays(file);
    clear('closer');
    remove_file([prefix 'reply']);
end
end

function remove_file(path)
if is_octave()  % whose delete takes the path for a pattern
    unlink(path);
else
    previous = recycle('off');
    delete(path);
    recycle(previous);
end
if exist(path, 'file')  % the next call would take it for its own
    error('cyarp:failed', 'cannot remove %s', path);
end
end
