"""Released code that the product no longer needs. It is loaded only when a program asks for it."""
