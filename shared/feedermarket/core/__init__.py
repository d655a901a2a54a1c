"""What every layer is made of: records, periods, money and errors."""
