"""The experiments of the three interior-point papers, with our counts beside theirs."""
