module.exports = require('seedmesh').SeedmeshError
