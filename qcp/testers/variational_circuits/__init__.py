"""The circuits of the variational tester: from an isometry, or from a cycle of few gates."""
