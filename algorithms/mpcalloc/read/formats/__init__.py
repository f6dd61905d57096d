"""From bytes or objects to cells: text, workbooks, Arrow, arrays, data frames and the formats of other tools."""
