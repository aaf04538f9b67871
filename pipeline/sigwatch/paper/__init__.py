"""Chen and Tan's multi-instance multi-label convolutional dictionary learning, solved by BPG-M.

For a bag `x` with labels `y`, of which the shared atoms rebuild ``r₀`` and those of class `c` ``r_c``::

    F = ‖x − r₀ − Σ r_c‖² + ‖x − r₀ − Σ y_c r_c‖² + Σ (1 − y_c) ‖r_c‖²

    minimise   mean over bags of (F / 4 + λ ‖z‖₁ + η loss)  +  μ ‖D₀‖_*     with every ‖d‖ ≤ 1

The quarter makes `F` equal ``½ ‖x − D∗z‖²`` while absent classes stay silent, so that λ means the same in
training and in label-free coding. The paper's λ, η and μ are four times these.
"""
