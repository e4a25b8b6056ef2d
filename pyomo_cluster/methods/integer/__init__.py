"""Problems with integers or ordered sets: Benders decomposition, or else HiGHS."""
