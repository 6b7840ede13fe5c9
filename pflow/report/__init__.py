"""One summary for each type of result. The terminal, the HTML page and the exit status are all drawn from it."""
