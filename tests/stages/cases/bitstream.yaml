enhancer: [enhancer]
