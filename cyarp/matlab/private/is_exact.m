function answer = is_exact()
%IS_EXACT Whether this is the folder of `cyarp matlab-path --exact`, which has one more file.

persistent known
if isempty(known)
    known = exist(fullfile(fileparts(mfilename('fullpath')), 'exact_shapes.txt'), 'file') == 2;
end
answer = known;
end
