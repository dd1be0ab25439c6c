"""The δ of a Gaussian release to some 60 digits, with nothing shared with the code under test."""

from decimal import Decimal, localcontext

_PI = Decimal(
    "3.14159265358979323846264338327950288419716939937510582097494459230781640628620899862803"
    "48253421170679821480865132823066470938446095505822317253594081284811174502841027019385"
)


def exact_delta(epsilon, precision):
    with localcontext(prec=160):
        mu = Decimal(precision).sqrt()
        near, far = Decimal(epsilon) / mu - mu / 2, Decimal(epsilon) / mu + mu / 2
        # e^ε times the density at `far` is the density at `near`.
        density = (-near * near / 2).exp() / (2 * _PI).sqrt()
        tail = density * _mills(abs(near))
        return (tail if near >= 0 else 1 - tail) - density * _mills(far)


def _mills(x):
    """The normal tail beyond x ≥ 0, over the density at x."""
    if x > 12:
        fraction = x
        for k in range(300, 0, -1):
            fraction = x + k / fraction
        return 1 / fraction
    total, term, k = Decimal(0), x, 1
    while total + term != total:
        total, k = total + term, k + 2
        term *= x * x / k
    return (_PI / 2).sqrt() * (x * x / 2).exp() - total
