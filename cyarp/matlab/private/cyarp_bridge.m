function outputs = cyarp_bridge(name, count, A, options)
%CYARP_BRIDGE Run one of cyarp's functions in Python, by way of temporary files.
%   Returns a cell array of the first COUNT outputs of NAME(A, OPTIONS{:}).
%   The other end is cyarp/_cli/bridge.py.

if ~(isnumeric(A) || islogical(A)) || ndims(A) ~= 2 || isempty(A)
    error('cyarp:failed', '%s: the matrix must be numeric, two-dimensional and not empty', name);
end
if islogical(A)
    A = double(A);
end
for i = 1:numel(options)
    if isa(options{i}, 'string')
        options{i} = char(options{i});
    elseif isnumeric(options{i}) || islogical(options{i})
        options{i} = full(options{i});
    elseif ~ischar(options{i})
        error('cyarp:failed', '%s: argument %d must be a number or text', name, i + 1);
    end
end

% Drawn from the caller's stream, so that the caller's seed governs the result.
request = struct('name', name, 'options', {options}, 'outputs', max(count, 1), ...
                 'seed', floor(rand(1, 4) * 2^32));

folder = tempname();
[made, message] = mkdir(folder);
if ~made
    error('cyarp:failed', '%s: cannot make the temporary folder %s: %s', name, folder, message);
end
cleanup = onCleanup(@() remove_folder(folder));
save(fullfile(folder, 'request.mat'), '-v6', '-struct', 'request');
save(fullfile(folder, 'matrix.mat'), format_for(name, A), 'A');

% -P keeps a cyarp source folder in the current directory from hiding the installed package.
python = find_python();
[status, printed] = system([quoted(python) ' -P -m cyarp._cli.bridge ' quoted(folder) ' 2>&1']);
if status ~= 0
    error('cyarp:python', ['%s: could not run cyarp with %s. Set the environment variable ' ...
          'CYARP_PYTHON to the Python in which it is installed.\n%s'], name, python, printed);
end
reply = load(fullfile(folder, 'reply.mat'));
if isfield(reply, 'message')
    error('cyarp:failed', '%s: %s', name, reply.message);
end
outputs = cell(1, request.outputs);
for i = 1:request.outputs
    outputs{i} = reply.(sprintf('out%d', i));
end
end

function flag = format_for(name, A)
% Version 6 is not compressed, and so the fastest, but it holds under 2 GiB in a variable.
about = whos('A');
if about.bytes < 2^31 - 256
    flag = '-v6';
elseif ~is_octave()
    flag = '-v7.3';
elseif ~issparse(A)
    flag = '-hdf5';
else
    error('cyarp:failed', '%s: Octave cannot pass on a sparse matrix of 2 GiB or more', name);
end
end

function python = find_python()
% This file is in PREFIX/lib/python3.X/site-packages/cyarp/matlab/private, or on Windows in
% PREFIX\Lib\site-packages\cyarp\matlab\private.
python = getenv('CYARP_PYTHON');
if ~isempty(python)
    return
end
library = mfilename('fullpath');
for i = 1:5
    library = fileparts(library);
end
[parent, stem, minor] = fileparts(library);
if ispc()
    python = 'python';
    candidates = {fullfile(parent, 'Scripts', 'python.exe'), fullfile(parent, 'python.exe')};
elseif strncmp(stem, 'python3', 7)
    python = [stem minor];
    candidates = {fullfile(fileparts(parent), 'bin', python)};
else
    python = 'python3';
    candidates = {};
end
for i = 1:numel(candidates)
    if exist(candidates{i}, 'file') == 2
        python = candidates{i};
        return
    end
end
end

function text = quoted(path)
if ispc()
    text = ['"' path '"'];
else
    text = ['''' strrep(path, '''', '''\''''') ''''];
end
end

function remove_folder(folder)
if is_octave()
    confirm_recursive_rmdir(false, 'local');
end
[~] = rmdir(folder, 's');
end

function answer = is_octave()
answer = exist('OCTAVE_VERSION', 'builtin') ~= 0;
end
