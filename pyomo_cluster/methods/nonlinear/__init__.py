"""The interior-point method for nonlinear problems, on the linear method's frame."""
