"""Daily files to series: read, checked, put in the output units and joined by date."""
