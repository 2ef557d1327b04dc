"""The circuits of the local tester, one file for each way of testing the uses alone."""
