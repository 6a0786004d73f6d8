"""The evaluator of `.m` files computes what MATLAB computes, or refuses; it never runs or skips anything."""

import re

import pytest

from deeds.cases.errors import InputError
from deeds.cases.readers.matpower.reader import evaluate_case

GIVES = {
    "x = [50/3 -50/3];": [[50 / 3, -50 / 3]],
    "x = [1 - 2, 1 -2, 1-2, 1 + 2 +3];": [[-1, 1, -2, -1, 3, 3]],
    "a = 2; x = [a (3) a' -a a - 1];": [[2, 3, 2, -2, 1]],
    "x = [1, 2,\n 3 ... ]; 'more\n 4 % [5\n];": [[1, 2], [3, 4]],
    "x = [1e3 1D2 .5 5. 1.e1 -Inf];": [[1000, 100, 0.5, 5, 10, -float("inf")]],
    "x = [-2^2, 2^-1, 2^3^2, 8/4/2, 1-2-3, 2*-3, 1./[2 4]];": [[-4, 0.5, 64, 1, -4, -6, 0.5, 0.25]],
    "x = [1:3, 10:-5:0, 1:0, 1:1+1];": [[1, 2, 3, 10, 5, 0, 1, 2]],
    "x = [1 2; 3 4]';": [[1, 3], [2, 4]],
    "x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = [];": [[3, 4], [5, 6]],
    "x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 9; x(2) = 7;": [[1, 2], [7, 9]],
    "x = [1 Inf; 3 4]; k = find(isinf(x(:, 2)) & ~(x(:, 1) == 3)); x(k, 2) = x(k, 1);": [[1, 1], [3, 4]],
    "x = [1 2]; x = [x; x * 2]; x(:, 4) = 1;": [[1, 2, 0, 1], [2, 4, 0, 1]],
    "a.b = [1 2]; c = a; c.b(1) = 5; x = [a.b c.b];": [[1, 2, 5, 2]],
    "x = [round(2.5) round(-2.5) sum([1 2]) max([1 5], 3) size(ones(2, 3), 2)];": [[3, -3, 3, 3, 5, 3]],
    "x = 1; if 0\n x = system('ls'); elseif x > 0 && 1, x = 2; else x = 3; end": [[2]],
    "x = 1; if [1 0], x = 2; end": [[1]],
    "x = 1;\n%{\nx = 2;\n%{\n%}\nx = 3;\n%}\n": [[1]],
    "x = 1; if true, return; end\nx = 2;": [[1]],
    "clear all; clc\ndefine_constants; disp('hi'); x = [PD ANGMIN PMAX NCOST];": [[3, 12, 9, 4]],
}


def evaluate(code):
    return evaluate_case(f"mpc.version = '2';\n{code}")


@pytest.mark.parametrize(("code", "expected"), GIVES.items())
def test_code_gives_what_matlab_gives(code, expected):
    assert evaluate(re.sub(r"\bx\b", "mpc.x", code)).fields["x"].tolist() == expected


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("system('ls');", "line 2: 'system' is neither set"),
        ("\n!ls", "line 3: 'ls' is neither set"),
        ("mpc = loadcase('case9');", "line 2: 'loadcase'"),
        ("mpc.names = {eval('1')};", "line 2: 'eval'"),
        ("mpc.x = [1 2\n3 y];", "line 3: 'y' is neither set"),
        ("for i = 1:3\nend", "line 2: 'for' is not evaluated"),
        ("mpc.x = [1 2\n3 4", "line 2: this '\\[' is never closed"),
        ("mpc.x = [1,,2];", "line 2: did not expect"),
        ("if 1\nx = 1;", "line 2: this 'if' has no 'end'"),
        ("%{\nx = 1;", "line 2: this block comment is never closed"),
        ("clc, mpc.x = 2;", "line 2: put 'clc' on a line of its own"),
        ("x = [1 2; 3 4] * [1 2; 3 4];", "line 2: '\\*' between matrices"),
        ("x = [1 2]; y = x(0);", "line 2: the index 0"),
        ("x = [1 2]; x(1, :) = [1 2 3];", "does not fit"),
        ("x = zeros(1e6);", "past the limit"),
        ("x = 1:1e12;", "past the limit"),
        ("x = 1; x(1e6, 1e6) = 1;", "past the limit"),
        ("x = (1:1e6)' + (1:1e6);", "past the limit"),
        ("x = " + "(" * 40 + "1" + ")" * 40, "nesting is deeper than the limit of 32"),
        ("x = " + "-" * 5000 + "1", "too long or too deeply nested"),
        ("x = 1" + "+1" * 5000, "too long or too deeply nested"),
    ],
    ids=lambda value: value[:30],
)
def test_other_code_is_refused_with_its_line(code, message):
    with pytest.raises(InputError, match=message):
        evaluate(code)


def test_a_function_may_end_and_be_followed_by_others():
    text = "function s = c()\ns.bus = 1;\nend\nfunction other\ns.bus = 2;\nend\n"
    assert evaluate_case(text).fields["bus"].tolist() == [[1]]
