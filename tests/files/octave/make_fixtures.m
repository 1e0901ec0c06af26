% Writes the files in this folder. Run it here with GNU Octave and its control package.
pkg load control
A = [0 1; -2 -3]; B = [0; 1]; C = [1 0]; D = 0; Ts = 0.1;
InputName = {'Δp'}; OutputName = {'Höhe 高'};
save('-v7', 'variables_v7.mat', 'A', 'B', 'C', 'D', 'Ts', 'InputName', 'OutputName');
save('-v6', 'variables_v6.mat', 'A', 'B', 'C', 'D', 'Ts', 'InputName', 'OutputName');
save('-v4', 'variables_v4.mat', 'A', 'B', 'C', 'D', 'Ts');
save('-text', 'text.mat', 'A', 'B', 'C', 'D');
save('-binary', 'binary.mat', 'A', 'B', 'C', 'D');
a = sparse(A); b = uint8(B); c = single(C); d = false; ts = Ts;
save('-v7', 'storage.mat', 'a', 'b', 'c', 'd', 'ts');
plant = struct('A', A, 'B', B, 'C', [1 0; 0 1], 'D', 0, 'OutputName', ['x    '; 'speed']);
weight.num = {[1 2], 3}; weight.den = {[1 4], [1 5 6]};
gain = struct('A', [], 'B', [], 'C', [], 'D', [1 2]);
save('-v7', 'structs.mat', 'plant', 'weight', 'gain');
sys = ss(A, B, C, D);
save('-v7', 'object.mat', 'sys');
