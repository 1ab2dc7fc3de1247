"""Normalization constants as a Cauchy integral (after Choudhury, Leung and Whitt, 1995).

G(N) is the coefficient of z^N in the generating function

    F(z) = exp(Z.z) * product over stations k of f_k(D_k.z),   f(x) = sum of x^j / (s[1] ... s[j]),

and so the mean of F(z) / z^N over a torus z_r = y_r exp(i theta_r). The trapezoid rule with M
points in a direction gives that coefficient plus those M, 2M, ... jobs away, its *aliases*.

- `tilted`: F at the radii y, read as a probability distribution.
- `contour`: the radii, at the saddle point, and periods M that make the aliases negligible.
- `lines`: the sum along lines on which all the angles turn together, which fixes the total of jobs.
- `quadrature`: the grid of those lines; their sum, which fixes the mix of classes; and its error.
- `means` and `distributions`: what is read off the integrand.

The choice of radii and periods, the order of summing and the error estimates are Sojourn's own.
So are the step sizes and margins, which are rules of thumb unless a comment derives them. A poor
one costs time or a refusal, since an answer must pass those estimates.
"""
