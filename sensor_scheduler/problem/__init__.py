"""The scheduling problem: documents, model, objective, budget and cost."""
