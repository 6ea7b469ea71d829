"""The paper's 0-1 programme, its exact reductions, and HiGHS."""
