// Swagger UI, which would otherwise send the document's address to its makers' validator.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#routes", validatorUrl: null });
