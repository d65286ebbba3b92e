"""The Student-t copula whose correlations follow a DCC recursion, and switch with a Markov chain.

    g_t = Phi^-1(u_t), the normal scores of the assets' one-step PITs
    Q_0 = S,  Q_t = (1 - dcc_alpha - dcc_beta) S + dcc_alpha g_(t-1) g_(t-1)' + dcc_beta Q_(t-1)
    R_t[k] = the correlation matrix of Q_t + factor[k] (Q_t w)(Q_t w)' / (w' Q_t w)

S is the correlation of g over the fitted days, and w its leading eigenvector. In regime k, u_t
follows the t copula with R_t[k] and nu[k]. This package knows nothing of the margins but g.
"""
