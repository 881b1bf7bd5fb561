"""From a problem and a method to a result: status, choice of method, Greeks and details."""
