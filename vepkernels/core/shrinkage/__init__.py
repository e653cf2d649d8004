"""The regularized estimator: least-squares kernels, shrunk as far as their noise calls for."""
