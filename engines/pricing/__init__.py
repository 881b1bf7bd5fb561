"""From a problem and a method to a result: standing, choice of method, Greeks and details."""
