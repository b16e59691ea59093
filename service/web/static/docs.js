// Swagger UI, which would otherwise send the document's address to its makers' validator.
SwaggerUIBundle({ url: new URL("openapi.json", location).href, dom_id: "#routes", validatorUrl: null });
