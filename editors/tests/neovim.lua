-- Plays one scenario on the open buffer, and prints what it saw as JSON. neovim.test.js judges that.

local PATIENCE = tonumber(vim.env.PATIENCE)

local function await(what, condition)
  assert(vim.wait(PATIENCE, condition, 10), "gave up waiting for " .. what)
end

local function has_server()
  local clients = vim.lsp.get_clients and vim.lsp.get_clients({ bufnr = 0 }) or vim.lsp.buf_get_clients(0)
  local _, client = next(clients)
  return client ~= nil and client.initialized == true
end

local scenarios = {}

function scenarios.diagnostics()
  await("a diagnostic", function() return #vim.diagnostic.get(0) > 0 end)
  return vim.tbl_map(function(diagnostic)
    return {
      line = diagnostic.lnum + 1,
      text = vim.fn.getline(diagnostic.lnum + 1):sub(diagnostic.col + 1, diagnostic.end_col),
      severity = vim.diagnostic.severity[diagnostic.severity],
      -- Hints may follow the first line.
      message = diagnostic.message:match("[^\n]*"),
    }
  end, vim.diagnostic.get(0))
end

function scenarios.edit()
  local before = scenarios.diagnostics()[1].message
  vim.cmd("substitute/missing/mistaken/")
  await("another diagnostic", function() return scenarios.diagnostics()[1].message ~= before end)
  return scenarios.diagnostics()
end

-- Starts from the last character but one of the buffer.
function scenarios.definition()
  vim.cmd("normal! G$h")
  local start = vim.api.nvim_win_get_cursor(0)
  vim.lsp.buf.definition()
  await("a jump", function() return not vim.deep_equal(vim.api.nvim_win_get_cursor(0), start) end)
  return { line = vim.fn.line("."), rest = vim.fn.getline("."):sub(vim.fn.col(".")) }
end

function scenarios.format()
  if vim.lsp.buf.format then
    vim.lsp.buf.format({ timeout_ms = PATIENCE })
  else
    vim.lsp.buf.formatting_sync(nil, PATIENCE)
  end
  return vim.api.nvim_buf_get_lines(0, 0, -1, true)
end

local filetype = vim.bo.filetype
assert(filetype == "ambienttalk", "the file type is " .. filetype)
await("the server", has_server)
io.stdout:write(vim.json.encode(scenarios[vim.env.SCENARIO]()))
vim.cmd("quitall!")
