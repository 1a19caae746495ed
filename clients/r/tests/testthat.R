testthat::test_check("chainyard")
