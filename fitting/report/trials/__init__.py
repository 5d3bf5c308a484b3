"""The report on feeding trials. The sections on estimates, comparison and posteriors are those of any fit."""
