"""The solvers of Wang et al. (2018), as printed; see docs/paper.md."""
