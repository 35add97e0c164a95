"""Reading whole studies, scenarios and costs."""
