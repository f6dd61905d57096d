"""Present a solution: the run folder, the terminal, the workbook, the HTML report, and `explain`."""
