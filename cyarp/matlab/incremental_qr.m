classdef incremental_qr < handle
    %INCREMENTAL_QR The Householder QR of an N x K matrix that gains columns.
    %   F = INCREMENTAL_QR(Y) factors Y. F is a handle, so F.addcols changes every copy of it.
    %
    %     F.addcols(Y)      append columns, up to N in all; it also returns F
    %     F.applyQ(X)       Q*X: K rows in, N out
    %     F.applyQt(X)      Q'*X: N rows in, K out
    %     F.applyQtfull(X)  the same with the full N x N factor
    %     F.projectOut(X)   X - Q*(Q'*X), orthogonal to Q to working precision
    %     F.getQ(), F.getR()
    %     F.H, F.tau        the factorization as LAPACK's geqrf packs it, zero beyond column K

    properties (SetAccess = private)
        n  % the number of rows
        k  % the number of columns so far
    end

    properties (Dependent, SetAccess = private)
        H  % N x N: R, and below it the Householder vectors
        tau  % their N scalar factors
    end

    properties (Access = private)
        V  % the full factor is I - V*T*V'
        T
        R
    end

    methods
        function F = incremental_qr(Y)
            F.n = size(Y, 1);
            F.k = 0;
            F.V = zeros(F.n, 0);
            F.addcols(Y);
        end

        function F = addcols(F, Y)
            Y = operand(Y, F.n);
            if F.k + size(Y, 2) > F.n
                error('cyarp:failed', 'incremental_qr: %d rows allow only %d more columns', ...
                      F.n, F.n - F.k);
            end
            if ~all(isfinite(Y(:)))
                error('cyarp:failed', 'incremental_qr: the columns must be finite');
            end
            [F.V, F.T, F.R] = extended(F.V, F.T, F.R, Y);
            F.k = size(F.V, 2);
        end

        function X = applyQ(F, X)
            X = [operand(X, F.k); zeros(F.n - F.k, size(X, 2))];
            X = X - F.V * (F.T * (F.V' * X));
        end

        function X = applyQt(F, X)
            X = F.applyQtfull(X);
            X = X(1:F.k, :);
        end

        function X = applyQtfull(F, X)
            X = operand(X, F.n);
            X = X - F.V * (F.T' * (F.V' * X));
        end

        function X = projectOut(F, X)
            X = F.applyQtfull(X);
            X(1:F.k, :) = 0;
            X = X - F.V * (F.T * (F.V' * X));
        end

        function H = get.H(F)
            H = zeros(F.n, class(F.V));
            H(:, 1:F.k) = tril(F.V, -1) + [F.R; zeros(F.n - F.k, F.k)];
        end

        function tau = get.tau(F)
            tau = zeros(F.n, 1, class(F.V));
            tau(1:F.k) = diag(F.T);
        end

        function Q = getQ(F)
            Q = F.applyQ(eye(F.k));
        end

        function R = getR(F)
            R = F.R;
        end
    end
end

function X = operand(X, rows)
if ~(isnumeric(X) || islogical(X)) || ndims(X) ~= 2 || size(X, 1) ~= rows
    error('cyarp:failed', 'incremental_qr: the argument must be a matrix with %d rows', rows);
end
X = full(X);
if ~isfloat(X)
    X = double(X);
end
end

function [V, T, R] = extended(V, T, R, Y)
% The factors with the columns Y appended.
k = size(V, 2);
count = size(Y, 2);
if count > 0
    Y = Y - V * (T' * (V' * Y));
    [U, S, last] = factored(Y(k + 1:end, :));
    T = [T, -T * (V(k + 1:end, :)' * U) * S; zeros(count, k), S];
    V = [V, [zeros(k, count); U]];
    R = [R, Y(1:k, :); zeros(count, k), last];
end
end

function [V, T, R] = factored(Y)
% By halves, so that nearly all work is in matrix products.
if size(Y, 2) > 1
    half = floor(size(Y, 2) / 2);
    [V, T, R] = factored(Y(:, 1:half));
    [V, T, R] = extended(V, T, R, Y(:, half + 1:end));
    return
end
R = -norm(Y);
if real(Y(1)) < 0
    R = -R;
end
V = Y;
T = R;
if R ~= 0
    V = [1; Y(2:end, :) / (Y(1) - R)];
    T = (R - Y(1)) / R;
end
end
